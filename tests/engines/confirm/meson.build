suites += [
  ['confirm_parts', files('test_parts.c'), [regex_support], []],
  ['confirm_limits', files('test_limits.c'), [regex_support], []],
  ['confirm_sharing', files('test_sharing.c'), [regex_support], ['threads']],
  ['confirm_starts', files('test_starts.c'), [regex_support], []],
]
