/* The names by which users choose an engine, in options, requests and the configuration. */
#ifndef RIFFLE_MATCHER_ENGINE_NAMES_H
#define RIFFLE_MATCHER_ENGINE_NAMES_H

/* The one list of them, in the order of enum riffle_engine. It takes the separators as arguments,
 * so that it can become an array's initializer as well as a phrase. */
#define ENGINE_NAMES(COMMA, OR)                                                                    \
    "auto" COMMA() "ac" COMMA() "pfac" COMMA() "spac" COMMA() "dfa" COMMA() "sfa" COMMA() "pare"   \
                                                                                          "m" OR() "opencl"

#define ENGINE_NAMES_NEXT_ELEMENT() ,
#define ENGINE_NAMES_COMMA() ", "
#define ENGINE_NAMES_OR() " or "

/* The elements of an array of strings that enum riffle_engine indexes. */
#define ENGINE_NAMES_ELEMENTS ENGINE_NAMES(ENGINE_NAMES_NEXT_ELEMENT, ENGINE_NAMES_NEXT_ELEMENT)

/* One string literal for help and error messages: "auto, ac, ... or opencl". */
#define ENGINE_NAMES_TEXT ENGINE_NAMES(ENGINE_NAMES_COMMA, ENGINE_NAMES_OR)
#endif
