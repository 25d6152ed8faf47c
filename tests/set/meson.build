suites += [
  ['set', files('test_set.c') + listing, [], []],
]
