suites += [
  ['loop', files('test_loop.c'), [daemon], ['threads']],
]
