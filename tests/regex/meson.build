# The PCRE2 oracle and the random regexes, which the suites of other folders use too.
regex_support = declare_dependency(link_with: static_library('regex_support', 'expect.c',
  'oracle.c', 'random_regex.c', dependencies: [core, check], build_by_default: false))
suites += [
  ['regex_syntax', files('test_syntax.c'), [regex_support], []],
  ['regex_bounds', files('test_bounds.c'), [regex_support], []],
  ['regex_cases', files('test_cases.c'), [regex_support], []],
  ['regex_portable', files('test_portable.c'), [regex_support], []],
  ['regex_random', files('test_random.c'), [regex_support], []],
]
