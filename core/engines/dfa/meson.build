core_sources += files(
  'build.c',
  'chunk.c',
  'describe.c',
  'dfa.c',
  'exec.c',
  'fit.c',
  'groups.c',
  'mappings.c',
  'matcher.c',
  'minimize.c',
  'parem.c',
  'sfa.c',
  'sfa_enumerator.c',
  'sfa_expand.c',
  'sheng.c',
  'subset.c',
  'successors.c',
  'table.c',
)
avx2_sources += files(
  'sheng_avx2.c',
  'successors_avx2.c',
)
vbmi_sources += files(
  'sheng_vbmi.c',
)
