core_sources += files(
  'arena.c',
  'byte_class.c',
  'cgroup.c',
  'cpu.c',
  'error.c',
  'files.c',
  'frequency.c',
  'index_table.c',
  'interner.c',
  'keys.c',
  'meter.c',
  'pool.c',
  'span.c',
  'strmap.c',
  'suggest.c',
  'text.c',
  'version.c',
)
avx2_sources += files(
  'byte_class_avx2.c',
)
avx512_sources += files(
  'byte_class_avx512.c',
)
embed = [python, files('embed.py')]
