suites += [
  ['planner_plan', files('test_plan.c'), [], []],
  ['planner_run', files('test_run.c', 'generate.c'), [], ['threads']],
]
