/* A sparse matrix of real 2 x 2 blocks, and its LU factors. It does not pivot, which a network allows. */
#ifndef BLOCKS_H
#define BLOCKS_H

/* Compressed rows with rising columns. They hold the entries that the elimination fills in too. */
typedef struct {
    int size;
    const int *start;
    const int *column;
    const int *diagonal;
} Pattern;

/* Replace four numbers for each entry, by rows, with the factors. `work` has room for a place in each row. */
void blocks_factorise(const Pattern *pattern, double *blocks, int *work);

/* Replace two numbers for each row with the solution. */
void blocks_solve(const Pattern *pattern, const double *factors, double *values);

#endif
