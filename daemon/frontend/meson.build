daemon_sources += files(
  'alert_file.c',
  'connection.c',
  'connection_input.c',
  'connection_output.c',
  'connection_timeouts.c',
  'eve.c',
  'frontend.c',
  'icap.c',
  'io_loop.c',
  'listener.c',
  'packets.c',
)
