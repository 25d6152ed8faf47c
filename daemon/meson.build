daemon_sources = files(
  'access.c',
  'builder.c',
  'call.c',
  'compile.c',
  'connection.c',
  'descriptor.c',
  'endpoint.c',
  'eve.c',
  'http.c',
  'http_routes.c',
  'listener.c',
  'log.c',
  'loop.c',
  'mapping.c',
  'metrics.c',
  'pager.c',
  'registry.c',
  'results.c',
  'scan.c',
  'server.c',
  'site.c',
  'streams.c',
  'supervisor.c',
  'thread.c',
  'tls.c',
  'transport.c',
  'watch.c',
  'workers.c',
)
daemon_deps = [config, dependency('libevent'), dependency('libevent_openssl'),
  dependency('openssl', version: '>=3.0'), dependency('libsystemd')]

daemon_archive = static_library('daemon', daemon_sources, dependencies: daemon_deps)
daemon = declare_dependency(link_with: daemon_archive, dependencies: daemon_deps)
daemon_main = files('main.c')
