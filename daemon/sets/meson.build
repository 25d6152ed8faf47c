daemon_sources += files(
  'builder.c',
  'compile.c',
  'registry.c',
  'watch.c',
)
