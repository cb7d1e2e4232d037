/* Saving, restoring and serialising an instance. */
#include <stdint.h>
#include <stdlib.h>

#include "instance.h"

/* The last character is the version of this layout. */
#define SNAPSHOT_FORMAT "Hzguard1"

/* There is no padding, so the layout is the same on all the platforms that are built. */
typedef struct {
    uint64_t checksum; /* of all that follows */
    char format[8];
    char token[40];
    uint32_t mode;
    uint32_t model_exchange;
    double time, start_time, stop_time;
    double values[];
} Snapshot;

static size_t snapshot_bytes(void) { return sizeof(Snapshot) + description.value_count * sizeof(double); }

/* FNV-1a. */
static uint64_t checksum(const Snapshot *snapshot) {
    const unsigned char *bytes = (const unsigned char *)snapshot;
    uint64_t hash = UINT64_C(14695981039346656037);
    for (size_t i = sizeof snapshot->checksum; i < snapshot_bytes(); i++)
        hash = (hash ^ bytes[i]) * UINT64_C(1099511628211);
    return hash;
}

static bool belongs_here(const Instance *instance, const Snapshot *snapshot) {
    if (!instance_given(instance, snapshot, 1)) return false;
    if (memcmp(snapshot->format, SNAPSHOT_FORMAT, sizeof snapshot->format) != 0)
        return instance_refuse(instance, "this is not a saved state in the format " SNAPSHOT_FORMAT);
    if (strncmp(snapshot->token, description.token, sizeof snapshot->token) != 0)
        return instance_refuse(instance, "the state was saved by another FMU");
    if (snapshot->model_exchange != (uint32_t)instance->model.model_exchange)
        return instance_refuse(instance, "co-simulation and model exchange cannot share a saved state");
    return true;
}

bool snapshot_take(Instance *instance, void **snapshot) {
    if (!instance_given(instance, snapshot, 1)) return false;
    if (*snapshot && !belongs_here(instance, *snapshot)) return false;
    Snapshot *saved = *snapshot ? *snapshot : calloc(1, snapshot_bytes());
    if (!saved) return instance_refuse(instance, "out of memory");
    instance_refresh(instance);
    memcpy(saved->format, SNAPSHOT_FORMAT, sizeof saved->format);
    memcpy(saved->token, description.token, strlen(description.token));
    saved->mode = (uint32_t)instance->mode;
    saved->model_exchange = instance->model.model_exchange;
    saved->time = instance->model.time;
    saved->start_time = instance->model.start_time;
    saved->stop_time = instance->stop_time;
    memcpy(saved->values, instance->model.values, description.value_count * sizeof(double));
    saved->checksum = checksum(saved);
    *snapshot = saved;
    return true;
}

bool snapshot_restore(Instance *instance, const void *snapshot) {
    const Snapshot *saved = snapshot;
    if (!belongs_here(instance, saved)) return false;
    instance->mode = (Mode)saved->mode;
    instance->model.time = saved->time;
    instance->model.start_time = saved->start_time;
    instance->stop_time = saved->stop_time;
    memcpy(instance->model.values, saved->values, description.value_count * sizeof(double));
    instance->model.inputs_changed = false;
    instance->stale = true;
    return true;
}

void snapshot_free(void **snapshot) {
    if (!snapshot) return;
    free(*snapshot);
    *snapshot = NULL;
}

bool snapshot_size(const Instance *instance, const void *snapshot, size_t *size) {
    if (!belongs_here(instance, snapshot) || !instance_given(instance, size, 1)) return false;
    *size = snapshot_bytes();
    return true;
}

static bool has_room(const Instance *instance, const void *bytes, size_t size) {
    if (size >= snapshot_bytes()) return instance_given(instance, bytes, 1);
    return instance_refuse(instance, "expected %lu bytes, got %lu", (unsigned long)snapshot_bytes(),
                           (unsigned long)size);
}

bool snapshot_write(const Instance *instance, const void *snapshot, void *bytes, size_t size) {
    if (!belongs_here(instance, snapshot) || !has_room(instance, bytes, size)) return false;
    memcpy(bytes, snapshot, snapshot_bytes());
    return true;
}

bool snapshot_read(const Instance *instance, const void *bytes, size_t size, void **snapshot) {
    if (!has_room(instance, bytes, size) || !instance_given(instance, snapshot, 1)) return false;
    Snapshot *saved = malloc(snapshot_bytes());
    if (!saved) return instance_refuse(instance, "out of memory");
    memcpy(saved, bytes, snapshot_bytes());
    if (belongs_here(instance, saved) &&
        (saved->checksum == checksum(saved) || instance_refuse(instance, "the saved state is damaged"))) {
        *snapshot = saved;
        return true;
    }
    free(saved);
    return false;
}
