core_sources += files(
  'lazy_dfa.c',
  'nfa.c',
  'nfa_counters.c',
  'nfa_step.c',
  'nfa_tables.c',
  'pikevm_build.c',
  'pikevm_run.c',
)
