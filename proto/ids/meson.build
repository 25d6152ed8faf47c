proto_sources += files(
  'eve.c',
  'eve_alert.c',
  'eve_buffers.c',
  'eve_flow.c',
  'http_message.c',
  'http_message_body.c',
  'http_message_fields.c',
  'inspect.c',
)
