/* The text of the .cl files, joined and terminated, which the build embeds. */
#ifndef RIFFLE_OPENCL_KERNELS_H
#define RIFFLE_OPENCL_KERNELS_H
extern const unsigned char opencl_source[];
#endif
