/* One message of a flow, as the rules see it. */
#ifndef RIFFLE_IDS_MESSAGE_H
#define RIFFLE_IDS_MESSAGE_H
#include "core/riffle.h"

struct ids_message;
#endif
