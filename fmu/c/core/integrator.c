/* A Taylor integrator that picks its own order and inner steps.

   It adds terms until the last two are negligible over what is left of the step. If ORDER terms are not
   enough, it goes only as far as they carry. No step is ever rejected, and nothing is remembered between
   steps. The series is also the dense output, from which the extremes of df and P come. */
#include "series.h"

/* The last two terms stay under LOOSEST Hz, under a rate times the step, and under a share of the first two,
   so that a tiny motion is followed as truly as a large one. They never need to be under TIGHTEST Hz. The
   error is that of the next term, which is smaller again. */
#define LOOSEST 1e-9
#define TOLERANCE_RATE 1e-6
#define TOLERANCE_SHARE 1e-2
#define TIGHTEST 1e-13
/* An extreme of df or P is found to within this many Hz or p.u. */
#define EXTREME_TOLERANCE 1e-11
/* Past these limits the inner steps would be so many that the host would seem to hang. */
#define HIGHEST_HZ 1e5
#define HIGHEST_PU 1e12
#define SHORTEST_STEP 1e-8
/* Keeps powers of the step finite. */
#define LONGEST_STEP 10.0

static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }

/* df[k + 1] and df[k + 2] of every source, for an even k > 0, and the largest of each. The phasor counts too,
   because the terms of df can vanish by chance where an angle stands at the crest of its sine. */
UNROLLED void add_terms(Plant *plant, int k, double largest[2]) {
    const int n = plant->data->network.sources;
    double first = 0, second = 0;
    for (int i = 0; i < n; i++) series_phasors(plant->source + i, k);
    for (int i = 0; i < n; i++) {
        Source *s = plant->source + i;
        const double damping = plant->signals.damping[i];
        double *flow = s->flow + k;
        series_flow(&plant->network, plant->source, i, k, flow);
        s->df[k + 1] = (damping * s->df[k] + flow[0]) * (s->per_inertia * (-1.0 / (k + 1)));
        s->df[k + 2] = (damping * s->df[k + 1] + flow[1]) * (s->per_inertia * (-1.0 / (k + 2)));
        first = larger(first, fabs(s->df[k + 1]) + fabs(s->phasor[k + 1][0]) + fabs(s->phasor[k + 1][1]));
        second = larger(second, fabs(s->df[k + 2]));
    }
    largest[0] = first;
    largest[1] = second;
}

/* Work out the series. Returns its order, and shortens `step` to what the series can carry. */
static int expand(Plant *plant, double *step) {
    const PlantSignals *signals = &plant->signals;
    const double h = *step;
    double largest[2] = {0, 0}, h_to_the_order = h, motion = 0;
    for (int i = 0; i < plant->data->network.sources; i++) {
        Source *s = plant->source + i;
        s->df[1] = (signals->p_set[i] - signals->damping[i] * s->df[0] - signals->power[i]) * s->per_inertia;
        s->df[2] = (signals->damping[i] * s->df[1] + s->flow[1]) * (-0.5 * s->per_inertia);
        motion = larger(motion, fabs(s->df[1]) + fabs(s->df[2]) * h);
    }
    const double tolerance =
        larger(TIGHTEST, smaller(LOOSEST, smaller(TOLERANCE_RATE, TOLERANCE_SHARE * motion) * h));
    for (int k = 2; k < ORDER; k += 2) {
        /* The usual orders are spelt out, so that the compiler unrolls their sums. */
        switch (k) {
        case 2: add_terms(plant, 2, largest); break;
        case 4: add_terms(plant, 4, largest); break;
        case 6: add_terms(plant, 6, largest); break;
        default: add_terms(plant, k, largest);
        }
        h_to_the_order *= h * h;
        if (larger(largest[0], largest[1] * h) * h_to_the_order <= tolerance) return k + 2;
    }
    for (int last = 0; last < 2; last++)
        if (largest[last] > 0)
            *step = smaller(*step, pow(TIGHTEST / largest[last], 1.0 / (ORDER - 1 + last)));
    return ORDER;
}

/* df or P over one inner step. */
typedef struct {
    const double *coefficient;
    double offset;
    int order;
    double bend; /* a bound on the second derivative */
    double *low, *high;
} Curve;

/* Widen low and high to the curve's extremes between the times a and b, by bisection. Between two points the
   curve leaves their chord by no more than bend (b - a)^2 / 8, and it is monotone if it rises by 4 times
   that. */
static void search_extremes(const Curve *curve, double a, double at_a, double b, double at_b) {
    const double bulge = curve->bend * (b - a) * (b - a) / 8, middle = (a + b) / 2;
    const double reach = bulge - EXTREME_TOLERANCE;
    if (!(fabs(at_b - at_a) < 4 * bulge)) return;
    if (larger(at_a, at_b) + reach <= *curve->high && smaller(at_a, at_b) - reach >= *curve->low) return;
    double value = 0;
    for (int k = curve->order; k >= 0; k--) value = value * middle + curve->coefficient[k];
    value += curve->offset;
    *curve->low = smaller(*curve->low, value);
    *curve->high = larger(*curve->high, value);
    search_extremes(curve, a, at_a, middle, value);
    search_extremes(curve, middle, value, b, at_b);
}

/* Widen the extremes of P to those inside a step of h. Its ends are known exactly, and are taken apart. */
UNROLLED void follow_power(Plant *plant, int i, int order, double h) {
    const PlantSignals *signals = &plant->signals;
    const Source *s = plant->source + i;
    double change = 0, bend = 0;
    for (int k = order - 1; k >= 2; k--) {
        change = change * h + s->flow[k];
        bend = bend * h + fabs(s->flow[k]) * (k * (k - 1));
    }
    change = (change * h + s->flow[1]) * h;
    if (fabs(change) < bend * h * h / 2 && bend * h * h <= HIGHEST_PU) {
        const Curve curve = {s->flow, s->load_power, order - 1, bend, signals->power_low + i, signals->power_high + i};
        search_extremes(&curve, 0, signals->power[i], h, signals->power[i] + change);
    }
}

/* Sum the series at h. False if a frequency has run away. */
UNROLLED bool move(Plant *plant, int order, double h) {
    const PlantSignals *signals = &plant->signals;
    for (int i = 0; i < plant->data->network.sources; i++) {
        const double *df = plant->source[i].df;
        double change = 0, mean = 0, bend = 0;
        for (int k = order; k >= 2; k--) {
            change = change * h + df[k];
            mean = mean * h + df[k] * (1.0 / (k + 1));
            bend = bend * h + fabs(df[k]) * (k * (k - 1));
        }
        change = (change * h + df[1]) * h;
        mean = (mean * h + df[1] / 2) * h + df[0];
        const double end = signals->df[i] + change;
        if (!(fabs(end) + bend * h * h <= HIGHEST_HZ)) return false;
        signals->theta[i] += TWO_PI * h * mean;
        signals->df[i] = end;
        signals->df_low[i] = smaller(signals->df_low[i], end);
        signals->df_high[i] = larger(signals->df_high[i], end);
        if (fabs(change) < bend * h * h / 2) {
            const Curve curve = {df, 0, order, bend, signals->df_low + i, signals->df_high + i};
            search_extremes(&curve, 0, df[0], h, end);
        }
        follow_power(plant, i, order, h);
    }
    return true;
}

PlantStatus plant_advance(Plant *plant, double step) {
    const PlantSignals *signals = &plant->signals;
    const int n = plant->data->network.sources;
    for (int i = 0; i < n; i++) {
        signals->df_low[i] = signals->df_high[i] = signals->df[i];
        signals->power_low[i] = signals->power_high[i] = signals->power[i];
    }
    for (double left = step; left > 0;) {
        const double wanted = smaller(left, LONGEST_STEP);
        double h = wanted;
        const int order = expand(plant, &h);
        if (h < wanted && h < SHORTEST_STEP) return PLANT_TOO_STIFF;
        /* Step by exactly what comes off `left`, so that rounding does not add up over many inner steps. */
        const double rest = left - h;
        if (rest == left) return PLANT_TOO_STIFF;
        h = left - rest;
        left = rest;
        const bool bounded = order == 4   ? move(plant, 4, h)
                             : order == 6 ? move(plant, 6, h)
                             : order == 8 ? move(plant, 8, h)
                                          : move(plant, order, h);
        if (!bounded) return PLANT_EXPLODED;
        series_begin(plant);
        for (int i = 0; i < n; i++) {
            signals->power_low[i] = smaller(signals->power_low[i], signals->power[i]);
            signals->power_high[i] = larger(signals->power_high[i], signals->power[i]);
        }
    }
    return PLANT_OK;
}

const char *plant_explain(PlantStatus status) {
    return status == PLANT_EXPLODED ? "the grid has diverged: a frequency deviation passed 100 kHz"
                                    : "the grid moves too fast to follow with inner steps of 10 ns; look for "
                                      "a huge input, or an M "
                                      "or a line reactance near zero";
}
