daemon_sources += files(
  'connection.c',
  'eve.c',
  'frontend.c',
  'http.c',
  'http_routes.c',
  'io_loop.c',
  'listener.c',
)
