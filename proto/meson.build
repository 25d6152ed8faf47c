proto_sources = files(
  'address.c',
  'codec.c',
  'fault.c',
  'feed.c',
  'operation.c',
  'stats.c',
  'threat.c',
)
subdir('json')
subdir('native')
subdir('http')
subdir('clamd')
subdir('icap')
subdir('ids')
proto_deps = [core, jansson, dependency('htp'), cc.find_library('http_parser')]

proto_archive = static_library('proto', proto_sources, dependencies: proto_deps)
proto = declare_dependency(link_with: proto_archive, dependencies: proto_deps)
