core_sources += files(
  'build.c',
  'automaton.c',
  'chunk.c',
  'describe.c',
  'dfa.c',
  'machine.c',
  'mappings.c',
  'minimize.c',
  'parem.c',
  'sfa.c',
  'sfa_expand.c',
  'sfa_survey.c',
  'shuffle.c',
  'subset.c',
  'successors.c',
  'table.c',
)
avx2_sources += files(
  'shuffle_avx2.c',
  'successors_avx2.c',
)
vbmi_sources += files(
  'shuffle_vbmi.c',
)
