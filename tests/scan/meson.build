suites += [
  ['driver', files('test_driver.c', 'model.c'), [], ['threads']],
  ['scan_limits', files('test_limits.c', 'model.c'), [], ['threads']],
  ['set', files('test_set.c') + listing, [], []],
]
