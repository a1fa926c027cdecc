project(
  'fbactr',
  'c',
  'cython',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

# Clang fuses a product with a sum wherever the processor can, as on ARM. Compensated sums and outward
# rounding need each operation to be rounded by itself, which GCC in ISO mode and MSVC do anyway.
add_project_arguments(meson.get_compiler('c').get_supported_arguments('-ffp-contract=off'), language: 'c')

py = import('python').find_installation(pure: false)

subdir('src/fbactr')

if get_option('probes')
  subdir('tests/probes')
endif
