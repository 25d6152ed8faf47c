suites += [
  ['yara_language', files('test_language.c', 'support.c'), [], []],
  ['yara_strings', files('test_strings.c', 'support.c'), [], ['threads']],
]
