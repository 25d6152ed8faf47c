/* Reporting of the device errors that scans recover from. */
#ifndef RIFFLE_OPENCL_ERRORS_H
#define RIFFLE_OPENCL_ERRORS_H
#include "core/riffle.h"

/* Counts a device error that a scan survives, and tells the hook. */
void opencl_note_error(const struct riffle_error *err);
#endif
