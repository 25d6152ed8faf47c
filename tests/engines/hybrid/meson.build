suites += [
  ['hybrid_learn', files('test_learn.c'), [], ['threads']],
  ['hybrid_plan', files('test_plan.c'), [], []],
  ['hybrid_scan', files('test_scan.c', 'generate.c'), [], ['threads']],
]
