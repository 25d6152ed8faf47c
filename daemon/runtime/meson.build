daemon_sources += files(
  'budget.c',
  'closer.c',
  'log.c',
  'loop.c',
  'thread.c',
  'workers.c',
)
