daemon_sources = files(
  'server.c',
  'stats.c',
  'systemd.c',
)
subdir('runtime')
subdir('net')
subdir('sets')
subdir('ops')
subdir('frontend')
daemon_deps = [config, dependency('libevent'),
  dependency('openssl', version: '>=3.0'), dependency('libsystemd')]

daemon_archive = static_library('daemon', daemon_sources, dependencies: daemon_deps)
daemon = declare_dependency(link_with: daemon_archive, dependencies: daemon_deps)
daemon_main = files('main.c')
