/* The one variable behind meter.h. */
#include "core/base/meter.h"

_Thread_local struct meter *meter_current;
