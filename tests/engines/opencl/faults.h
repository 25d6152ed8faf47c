/* Stands between riffle and the OpenCL driver, to make calls fail and to count objects. */
#ifndef RIFFLE_TESTS_OPENCL_FAULTS_H
#define RIFFLE_TESTS_OPENCL_FAULTS_H
#include <stdbool.h>

/* False when there is no library. */
bool faults_install(void);

/* Makes the nth call from now fail, counting from 1, and later tells whether there was one. */
void faults_fail(unsigned nth);
bool faults_struck(void);

/* From now on, the events that are read from the device are nonsense. */
void faults_spoil_results(void);

/* Buffers, queues, kernels and events that were created and not yet released. */
int faults_live_objects(void);
#endif
