/* The queues and buffers through which one worker sends input to the device. A pipeline is that
 * worker's scratch. */
#ifndef RIFFLE_OPENCL_PIPELINE_H
#define RIFFLE_OPENCL_PIPELINE_H
#include "core/engines/aho/scan.h"
#include "core/engines/opencl/engine.h"

/* Takes nothing of the device until it is used, and may outlive the engine. NULL when out of
 * memory. */
struct opencl_pipeline *opencl_pipeline_new(const struct opencl_device *device);
void opencl_pipeline_free(struct opencl_pipeline *pipeline);
size_t opencl_pipeline_bytes(const struct opencl_pipeline *pipeline);

/* Pushes all of the text's matches, whatever the device does. */
void opencl_pipeline_scan(struct opencl_pipeline *pipeline, const struct opencl_engine *engine,
                          const struct aho_text *text);
#endif
