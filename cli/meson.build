cli_sources = files(
  'command.c',
  'devices.c',
  'main.c',
  'terminal.c',
)
cli_deps = [core]
