suites += [
  ['hybrid_plan', files('test_plan.c'), [], []],
  ['hybrid_scan', files('test_scan.c', 'generate.c'), [], ['threads']],
]
