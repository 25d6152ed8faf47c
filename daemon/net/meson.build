daemon_sources += files(
  'access.c',
  'endpoint.c',
  'tls.c',
  'transport.c',
)
