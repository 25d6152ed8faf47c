suites += [
  ['set', files('test_set.c') + listing, [], []],
  ['misfits', files('test_misfits.c'), [], ['threads']],
]
