/* The helper process, which runs the decompressors and libarchive. Their input is hostile and their
 * history of faults is long, so it confines itself before it reads any. */
#ifndef RIFFLE_UNPACK_HELPER_SERVE_H
#define RIFFLE_UNPACK_HELPER_SERVE_H

/* A helper is a second run of the same program, so main() calls this first. In a helper it serves
 * one job after another (core/unpack/channel.h), and exits when its socket closes. Otherwise it
 * returns. In a program that has not called it, every archive is a gap. */
void unpack_helper_enter(int argc, char **argv);
#endif
