listing = files('listing.c')
suites += [
  ['readers', files('test_readers.c') + listing, [], []],
  ['folders', files('test_folders.c') + listing, [], []],
  ['formats', files('test_formats.c') + listing, [], []],
]
