/* The version comes from meson.build. */
#include "core/riffle.h"

const char *riffle_version(void)
{
    return RIFFLE_VERSION;
}
