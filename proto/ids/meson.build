proto_sources += files(
  'eve.c',
  'eve_alert.c',
  'eve_buffers.c',
  'eve_flow.c',
  'eve_http.c',
  'inspect.c',
  'inspect_request.c',
  'packets.c',
)
