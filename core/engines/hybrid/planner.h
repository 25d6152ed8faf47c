/* The former name of hybrid.h. */
#include "core/engines/hybrid/hybrid.h"
#define planner_build hybrid_build
