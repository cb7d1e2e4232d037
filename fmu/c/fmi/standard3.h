/* The header of FMI 3.0, which declares two callbacks without prototypes, read without a warning. */
#ifndef STANDARD3_H
#define STANDARD3_H

#if defined(__GNUC__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wstrict-prototypes"
#endif

#include "fmi3Functions.h"

#if defined(__GNUC__)
#pragma GCC diagnostic pop
#endif

#endif
