regex_trials = declare_dependency(link_with: static_library('regex_trials', 'invent.c', 'oracle.c',
  'trials.c', dependencies: [core, check], build_by_default: false))
suites += [
  ['regex_syntax', files('test_syntax.c'), [regex_trials], []],
  ['regex_bounds', files('test_bounds.c'), [regex_trials], []],
  ['regex_sharing', files('test_sharing.c'), [regex_trials], ['threads']],
  ['regex_cases', files('test_cases.c'), [regex_trials], []],
  ['regex_random', files('test_random.c'), [regex_trials], []],
]
