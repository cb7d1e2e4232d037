#include "network.h"

#include <stdlib.h>
#include <string.h>

/* Switching a line out subtracts its admittance, which leaves rounding error in place of zero. */
#define NEGLIGIBLE 1e-12
/* A pivot this far below the first belongs to a dead island, whose block is singular. */
#define SINGULAR 1e-14

enum { KEPT, PASSIVE, ELIMINATED };

static double squared_size(const double *z) { return z[0] * z[0] + z[1] * z[1]; }

static size_t switched_sources(const NetworkData *data) {
    int count = 0;
    while (count < data->nodes && data->node[count] < data->sources) count++;
    return (size_t)count;
}

bool network_create(Network *network, const NetworkData *data) {
    const size_t n = (size_t)data->sources, nodes = (size_t)data->nodes, kept = switched_sources(data);
    const size_t most = (size_t)data->fixed_start[n] + kept * kept;
    network->data = data;
    /* One element more, because an allocation of nothing may return NULL. */
    network->online = calloc(n, sizeof(bool));
    network->tripped = calloc(n, sizeof(bool));
    network->start = calloc(n + 1, sizeof(int));
    network->column = calloc(most + 1, sizeof(int));
    network->value = calloc(2 * most + 1, sizeof(double));
    network->block = calloc(2 * nodes * nodes + 1, sizeof(double));
    network->row_role = calloc(nodes + 1, 1);
    network->column_role = calloc(nodes + 1, 1);
    return network->online && network->tripped && network->start && network->column && network->value &&
           network->block && network->row_role && network->column_role;
}

void network_free(Network *network) {
    free(network->online);
    free(network->tripped);
    free(network->start);
    free(network->column);
    free(network->value);
    free(network->block);
    free(network->row_role);
    free(network->column_role);
}

static void stamp_switches(Network *network, const double *event) {
    const NetworkData *data = network->data;
    double *block = network->block;
    memset(block, 0, 2 * (size_t)data->nodes * (size_t)data->nodes * sizeof(double));
    for (int e = 0; e < data->entries; e++)
        memcpy(block + 2 * data->entry_place[e], data->entry_value + 2 * e, 2 * sizeof(double));
    for (int i = 0; i < data->sources; i++) network->online[i] = !network->tripped[i];
    for (int k = 0; k < data->switches; k++) {
        const double weight = data->is_breaker[k] ? (event[k] > 0.5 ? 1.0 : 0.0) : event[k];
        if (data->releases[k] >= 0 && event[k] > 0.5) network->online[data->releases[k]] = false;
        for (int s = data->stamp_start[k]; s < data->stamp_start[k + 1]; s++) {
            block[2 * data->stamp_place[s]] += weight * data->stamp_value[2 * s];
            block[2 * data->stamp_place[s] + 1] += weight * data->stamp_value[2 * s + 1];
        }
    }
    for (int e = 0; e < data->entries; e++) {
        double *entry = block + 2 * data->entry_place[e];
        if (squared_size(entry) <= NEGLIGIBLE * NEGLIGIBLE * squared_size(data->entry_value + 2 * e))
            entry[0] = entry[1] = 0;
    }
}

/* The squared size of the largest entry between passive nodes, and its place. */
static double find_pivot(const Network *network, size_t *pivot_row, size_t *pivot_column) {
    const size_t nodes = (size_t)network->data->nodes;
    double largest = 0;
    for (size_t row = 0; row < nodes; row++) {
        if (network->row_role[row] != PASSIVE) continue;
        for (size_t column = 0; column < nodes; column++) {
            const double size = squared_size(network->block + 2 * (row * nodes + column));
            if (network->column_role[column] == PASSIVE && size > largest) {
                largest = size;
                *pivot_row = row;
                *pivot_column = column;
            }
        }
    }
    return largest;
}

/* Kron reduction, as Gaussian elimination with complete pivoting. */
static void eliminate_passive_nodes(Network *network) {
    const size_t nodes = (size_t)network->data->nodes;
    size_t pivot_row = 0, pivot_column = 0;
    double size = find_pivot(network, &pivot_row, &pivot_column);
    const double least = SINGULAR * SINGULAR * size;
    for (; size > least; size = find_pivot(network, &pivot_row, &pivot_column)) {
        const double *from = network->block + 2 * pivot_row * nodes, *pivot = from + 2 * pivot_column;
        network->row_role[pivot_row] = network->column_role[pivot_column] = ELIMINATED;
        for (size_t row = 0; row < nodes; row++) {
            double *to = network->block + 2 * row * nodes;
            const double *lead = to + 2 * pivot_column;
            if (network->row_role[row] == ELIMINATED || (lead[0] == 0 && lead[1] == 0)) continue;
            const double re = (lead[0] * pivot[0] + lead[1] * pivot[1]) / size;
            const double im = (lead[1] * pivot[0] - lead[0] * pivot[1]) / size;
            for (size_t c = 0; c < 2 * nodes; c += 2) {
                to[c] -= re * from[c] - im * from[c + 1];
                to[c + 1] -= re * from[c + 1] + im * from[c];
            }
        }
    }
}

/* The sine flow keeps each row's conductance as a load on the diagonal, which takes the lines' losses out. */
static void move_conductance_to_diagonal(Network *network) {
    const size_t nodes = (size_t)network->data->nodes;
    for (size_t row = 0; row < nodes; row++) {
        double *entries = network->block + 2 * row * nodes, sum = 0;
        for (size_t column = 0; column < nodes; column++) {
            if (network->column_role[column] == KEPT) sum += entries[2 * column];
            entries[2 * column] = 0;
        }
        entries[2 * row] = sum;
    }
}

/* Join the fixed part and the nonzeros of the reduced block into one sparse matrix. */
static void assemble(Network *network) {
    const NetworkData *data = network->data;
    const size_t nodes = (size_t)data->nodes;
    size_t row = 0, count = 0;
    for (int i = 0; i < data->sources; i++) {
        const size_t first = (size_t)data->fixed_start[i], fixed = (size_t)data->fixed_start[i + 1] - first;
        memcpy(network->column + count, data->fixed_column + first, fixed * sizeof(int));
        memcpy(network->value + 2 * count, data->fixed_value + 2 * first, 2 * fixed * sizeof(double));
        count += fixed;
        if (row < nodes && data->node[row] == i) {
            for (size_t column = 0; column < nodes && network->online[i]; column++) {
                const double *entry = network->block + 2 * (row * nodes + column);
                if (network->column_role[column] != KEPT || (entry[0] == 0 && entry[1] == 0)) continue;
                network->column[count] = data->node[column];
                memcpy(network->value + 2 * count++, entry, 2 * sizeof(double));
            }
            row++;
        }
        network->start[i + 1] = (int)count;
    }
}

void network_switch(Network *network, const double *load, const double *event) {
    const NetworkData *data = network->data;
    const size_t nodes = (size_t)data->nodes;
    stamp_switches(network, event);
    for (size_t row = 0; row < nodes; row++) {
        const int node = data->node[row];
        const bool is_port = node >= data->sources, is_lost = !is_port && !network->online[node];
        if (is_lost) network->block[2 * (row * nodes + row)] += load[node];
        network->row_role[row] = network->column_role[row] = is_port || is_lost ? PASSIVE : KEPT;
    }
    eliminate_passive_nodes(network);
    if (data->sine_flow) move_conductance_to_diagonal(network);
    assemble(network);
}
