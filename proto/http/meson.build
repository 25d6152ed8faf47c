proto_sources += files(
  'chunked.c',
  'head.c',
  'http.c',
  'prometheus.c',
  'response.c',
  'route.c',
)
