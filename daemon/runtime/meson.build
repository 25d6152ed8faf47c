daemon_sources += files(
  'log.c',
  'loop.c',
  'thread.c',
  'workers.c',
)
