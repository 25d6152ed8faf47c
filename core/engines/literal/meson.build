core_sources += files(
  'anchor.c',
  'bank.c',
  'chooser.c',
  'fallback.c',
  'gram.c',
  'group.c',
  'hashed.c',
  'kernels.c',
  'literal.c',
  'overhang.c',
  'required.c',
  'scan.c',
  'stats.c',
  'teddy.c',
  'tiering.c',
  'verify.c',
)
avx2_sources += files(
  'grams_avx2.c',
  'kernels_avx2.c',
)
avx512_sources += files(
  'kernels_avx512.c',
)
vbmi_sources += files(
  'kernels_vbmi.c',
)
