suites += [
  ['ruleset', files('test_ruleset.c'), [], []],
]
