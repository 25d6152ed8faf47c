/* The names by which users choose an engine, in options, requests and the configuration. */
#ifndef RIFFLE_MATCHER_ENGINE_NAMES_H
#define RIFFLE_MATCHER_ENGINE_NAMES_H

/* The elements of an array of strings that enum riffle_engine indexes. */
#define ENGINE_NAMES_ELEMENTS "auto", "ac", "pfac", "spac", "dfa", "sfa", "parem", "opencl"

/* The same names as a phrase, for help and error messages. */
#define ENGINE_NAMES_TEXT "auto, ac, pfac, spac, dfa, sfa, parem or opencl"
#endif
