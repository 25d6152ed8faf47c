suites += [
  ['error', files('test_error.c'), [], []],
  ['pool', files('test_pool.c'), [], ['threads']],
]
