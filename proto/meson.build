proto_sources = files(
  'address.c',
  'bulk.c',
  'eve.c',
  'eve_alert.c',
  'eve_buffers.c',
  'eve_flow.c',
  'fault.c',
  'frame.c',
  'member.c',
  'quick_json.c',
  'reply.c',
  'request.c',
  'http_message.c',
  'http_message_body.c',
  'http_message_fields.c',
  'inspect.c',
  'writer.c',
)
proto_deps = [core, jansson, dependency('htp')]

proto_archive = static_library('proto', proto_sources, dependencies: proto_deps)
proto = declare_dependency(link_with: proto_archive, dependencies: proto_deps)
