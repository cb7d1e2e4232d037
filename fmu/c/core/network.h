/* The admittance between the sources, for any position of the switches. */
#ifndef NETWORK_H
#define NETWORK_H

#include <stdbool.h>

/* Complex values are (real, imaginary) pairs. Sparse matrices are in compressed rows. */
typedef struct {
    int sources;
    int switches;
    int sine_flow;
    /* The part that no switch changes. */
    const int *fixed_start;
    const int *fixed_column;
    const double *fixed_value;
    /* The nodes that switches touch, in rising order, and the entries between them. Nodes from `sources` on
       are ports: buses with no source. A place is row * nodes + column. */
    int nodes;
    const int *node;
    int entries;
    const int *entry_place;
    const double *entry_value;
    /* Switch k adds its weight times the stamps from stamp_start[k] up to stamp_start[k + 1]. */
    const int *is_breaker;
    const int *releases; /* the source that an open breaker takes off its node, or -1 */
    const int *stamp_start;
    const int *stamp_place;
    const double *stamp_value;
} NetworkData;

typedef struct {
    const NetworkData *data;
    bool *online;
    bool *tripped; /* the caller's word that a source is off although its breaker is closed */
    /* G + jB between the sources, without the load of those that are connected. */
    int *start;
    int *column;
    double *value;
    /* Room for the reduction. */
    double *block;
    char *row_role;
    char *column_role;
} Network;

/* False when memory runs out. Call network_free either way. */
bool network_create(Network *network, const NetworkData *data);
void network_free(Network *network);

/* Stamp the switches and reduce the ports and lost sources away. */
void network_switch(Network *network, const double *load, const double *event);

#endif
