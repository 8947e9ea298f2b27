"""Python's door to the simplex. `docs/solver.md` derives it, and each `.pxd` describes a part.

It takes and gives the records of `skqr.lp.simplex.records`.
"""

from libc.stdint cimport int8_t, int32_t, uint8_t
from libc.string cimport memcpy, memset

from .band cimport Search
from .certificate cimport Proof
from .matrix cimport COMPRESSED_ROWS, DOUBLES, FLOATS, Matrix
from .nearness cimport new_sketch
from .parametric cimport Trace, trace
from .pivot cimport OPTIMAL, RAISED, Outcome, open_simplex
from .rows cimport Coordinates, Rows, Span
from .search cimport search
from .tableau cimport CURVED, EMPTY, Tableau
from .ties cimport TieRule
from .vectors cimport index
from .vertex cimport Vertex, clear_rounding, fit_rows, open_vertex, solve_vertex
from .workspace cimport Allocation, Workspace, allocate, doubles, indices, open_workspace
from .workspace cimport release, zeros

cimport cython

import numpy as np

from skqr.lp.simplex.records import Answer, Run
from skqr.lp.solution import Claims, Evidence


cdef struct Request:
    # A task and its start, as the kernel can read them without Python's lock.
    Workspace* work
    const double* y
    const double* w
    const double* whitened_ridge
    double tau
    index max_pivots
    const double* coef
    const float* closeness
    bint has_basis
    const index* basis
    index n_basis


cdef struct Ending:
    # What a solve leaves for the next to start from.
    index* basis
    float* closeness
    bint has_closeness
    index n_pivots


cdef inline const double* first_of(const double[::1] values, index size) except? NULL:
    if values is None:
        return NULL
    if values.shape[0] != size:
        raise ValueError(f"The simplex was given {values.shape[0]} values for {size}.")
    return &values[0]


cdef const double* first_row_of(values, index count, index size) except? NULL:
    if values is None:
        return NULL
    if values.shape != (count, size):
        raise ValueError(f"The simplex was given the shape {values.shape} for {(count, size)}.")
    return corner_of(values)


cdef inline const double* corner_of(const double[:, ::1] values) noexcept:
    return &values[0, 0]


cdef object copied(const void* values, shape, dtype):
    array = np.empty(shape, dtype)
    cdef unsigned char[::1] target = array.reshape(-1).view(np.uint8)
    if target.shape[0]:
        memcpy(&target[0], values, target.shape[0])
    return array


cdef int open_search(const Request* request, Rows* rows, Search* s) except -1 nogil:
    """Places beyond those of the request's basis are curved, if there is a ridge."""
    cdef Tableau* t = &s.simplex.tableau
    cdef index k
    open_simplex(rows, &s.simplex)
    for k in range(t.p if request.has_basis else 0):
        t.rows[k] = EMPTY if t.ridge == NULL else CURVED
        if k < request.n_basis and 0 <= request.basis[k] < rows.n:
            t.rows[k] = request.basis[k]
    s.proof, s.sketch, s.is_near, s.n_failed_bands = NULL, new_sketch(rows), False, 0
    return 0


@cython.final
cdef class Kernel:
    """A design, ready for any number of solves, from any number of threads."""

    cdef Matrix matrix
    cdef Coordinates coordinates
    cdef index n, n_data
    cdef const double[:, ::1] preferences
    cdef object owners  # keep the memory alive

    def __init__(self, layout):
        cdef const double[:, ::1] whitener = layout.whitener
        cdef const index[::1] kept = layout.kept
        self.coordinates = Coordinates(
            whitener.shape[1], whitener.shape[0], &whitener[0, 0], &kept[0], layout.conditioning,
            layout.blur,
        )
        self.n, self.matrix.n_columns = layout.X.shape
        self.matrix.lead, self.n_data = layout.intercept, layout.n_data
        self.preferences, self.owners = layout.preferences, [layout]
        if isinstance(layout.X, np.ndarray):
            self.read_dense(layout.X)
        else:
            self.read_compressed(layout.X)

    cdef int read_dense(self, X) except -1:
        cdef const double[:, :] as_doubles
        cdef const float[:, :] as_floats
        cdef Matrix* x = &self.matrix
        x.row_step, x.column_step = X.strides[0] // X.itemsize, X.strides[1] // X.itemsize
        if X.itemsize == sizeof(double):
            as_doubles = X
            x.storage, x.values = DOUBLES, &as_doubles[0, 0]
        else:
            as_floats = X
            x.storage, x.values = FLOATS, &as_floats[0, 0]
        return 0

    cdef int read_compressed(self, X) except -1:
        cdef const double[::1] values = X.data
        cdef const int32_t[::1] columns = X.indices.astype(np.int32, copy=False)
        cdef const index[::1] row_starts = X.indptr.astype(np.intp, copy=False)
        self.owners += [values, columns, row_starts]
        self.matrix.storage, self.matrix.values = COMPRESSED_ROWS, &values[0]
        self.matrix.columns, self.matrix.row_starts = &columns[0], &row_starts[0]
        return 0

    cdef Request read_task(self, Workspace* work, task) except *:
        """Also opens the workspace. The task must outlive both."""
        cdef Request request
        memset(&request, 0, sizeof(Request))
        open_workspace(work, self.n, self.coordinates.width, task.n_threads)
        request.work, request.tau, request.max_pivots = work, task.tau, task.max_iter or 0
        request.y, request.w = first_of(task.y, self.n), first_of(task.weights, self.n)
        return request

    cdef int read_start(self, Request* request, basis, closeness) except -1:
        """Either may be None, or of another design. They must outlive the request."""
        cdef const index[::1] rows = basis
        cdef const float[::1] scales = closeness
        if rows is not None and rows.shape[0] <= self.coordinates.p:
            request.has_basis, request.basis, request.n_basis = True, &rows[0], rows.shape[0]
        if scales is not None and scales.shape[0] == self.n:
            request.closeness = &scales[0]
        return 0

    cdef int open_rows(self, const Request* request, Rows* rows) except -1 nogil:
        """The caller's rows."""
        cdef index n = self.n, p = self.coordinates.p, width = self.coordinates.width
        cdef Workspace* work = request.work
        memset(rows, 0, sizeof(Rows))
        rows.work, rows.coordinates = work, &self.coordinates
        rows.x, rows.n, rows.p = self.matrix, n, p
        rows.data, rows.extras = Span(0, self.n_data), Span(self.n_data, n)
        rows.y, rows.w = <double*> request.y, <double*> request.w
        rows.base = zeros(work, width + 3 * p)
        rows.theta, rows.gradient = rows.base + width, rows.base + width + p
        rows.objective.tau, rows.objective.fixed = request.tau, rows.gradient + p
        rows.objective.ridge = request.whitened_ridge
        rows.r, rows.side = doubles(work, n), <int8_t*> allocate(work, n)
        return 0

    cdef Outcome run(self, const Request* request, Proof* proof, Ending* end) except RAISED nogil:
        """One solve, which leaves the workspace as it found it."""
        cdef index k, p = self.coordinates.p
        cdef const index* kept = self.coordinates.kept
        cdef Allocation* mark = request.work.newest
        cdef Rows rows
        cdef Search s
        self.open_rows(request, &rows)
        rows.closeness, rows.has_closeness = end.closeness, request.closeness != NULL
        if rows.has_closeness:
            memcpy(rows.closeness, request.closeness, self.n * sizeof(float))
        open_search(request, &rows, &s)
        cdef TieRule ties = TieRule(
            &rows, doubles(rows.work, p), False, &self.preferences[0, 0],
            self.preferences.shape[0], False,
        )
        s.proof, s.simplex.ties = proof, &ties
        s.simplex.max_pivots = request.max_pivots or s.simplex.max_pivots
        for k in range(p if request.coef != NULL else 0):
            rows.base[kept[k]] = request.coef[kept[k]]
        cdef Outcome outcome = search(&s, &rows, request.coef != NULL)
        memcpy(end.basis, s.simplex.tableau.rows, p * sizeof(index))
        end.n_pivots, end.has_closeness = s.simplex.n_pivots, rows.has_closeness
        release(request.work, mark)
        return outcome

    def solve(self, task, extras, start):
        cdef index width = self.coordinates.width, n = self.n
        coef, duals, pull = np.zeros(width), np.empty(n), np.empty(width)
        basis, closeness = np.empty(self.coordinates.p, np.intp), np.empty(n, np.float32)
        cdef index[::1] basis_view = basis
        cdef float[::1] closeness_view = closeness
        cdef Ending end = Ending(&basis_view[0], &closeness_view[0], False, 0)
        cdef Workspace work
        cdef Request request
        cdef Proof proof
        cdef Outcome outcome
        memset(&proof, 0, sizeof(Proof))
        proof.coef, proof.pull = <double*> first_of(coef, width), <double*> first_of(pull, width)
        proof.duals, proof.tilt = <double*> first_of(duals, n), first_of(extras.tilt, width)
        work.newest = NULL
        try:
            request = self.read_task(&work, task)
            request.coef = first_of(start.coef, width)
            self.read_start(&request, start.basis, start.closeness)
            if extras.ridge is not None:
                proof.ridge = corner_of(extras.ridge)
                request.whitened_ridge = corner_of(extras.whitened_ridge)
            with nogil:
                outcome = self.run(&request, &proof, &end)
        finally:
            release(&work, NULL)
        if outcome != OPTIMAL:
            basis = None
        elif proof.ridge != NULL:
            basis = basis[basis >= 0]
        evidence = Evidence(proof.loss, proof.gap, proof.excused, pull, proof.weight)
        closeness = closeness if end.has_closeness else None
        return Answer(<int> outcome, coef, duals, evidence, end.n_pivots, basis, closeness)

    def solve_batch(self, task, batch, start):
        """The task under each row of the batch, with Python's lock let go once for them all."""
        cdef index k, count = len(batch.weights), width = self.coordinates.width, n = self.n
        cdef const double* weights = first_row_of(batch.weights, count, n)
        cdef const double* tilts = first_row_of(batch.tilts, count, width)
        cdef const double* starts = first_row_of(batch.starts, count, width)
        claims = Claims.blank(count, width)
        cdef double[:, ::1] coef = claims.coef, pulls = claims.pulls
        cdef double[::1] gaps = claims.gaps, totals = claims.totals
        cdef uint8_t[::1] is_solved = claims.is_solved.view(np.uint8)
        cdef Workspace work
        cdef Request request
        cdef Proof proof
        cdef Ending end
        cdef double* duals
        work.newest = NULL
        try:
            request = self.read_task(&work, task)
            request.coef = first_of(start.coef, width)
            self.read_start(&request, start.basis, start.closeness)
            duals, end.basis = doubles(&work, n), indices(&work, self.coordinates.p)
            end.closeness = <float*> allocate(&work, n * sizeof(float))
            with nogil:
                for k in range(count):
                    memset(&proof, 0, sizeof(Proof))
                    proof.coef, proof.pull, proof.duals = &coef[k, 0], &pulls[k, 0], duals
                    request.w = weights + k * n
                    if tilts != NULL:
                        proof.tilt = tilts + k * width
                    if starts != NULL:
                        request.coef = starts + k * width
                    is_solved[k] = self.run(&request, &proof, &end) == OPTIMAL
                    gaps[k], totals[k] = proof.gap - proof.excused, proof.weight
        finally:
            release(&work, NULL)
        return claims

    def planes(self, task, const index[:, ::1] bases):
        """The coefficients that fit each set of rows, or NaN where they fix no plane."""
        coefs = np.empty((bases.shape[0], self.coordinates.width))
        cdef double[:, ::1] coef = coefs
        cdef Workspace work
        cdef Request request
        cdef Rows rows
        cdef Vertex vertex
        cdef index k
        work.newest = NULL
        try:
            request = self.read_task(&work, task)
            self.open_rows(&request, &rows)
            open_vertex(&rows, &vertex)
            for k in range(bases.shape[0]):
                fit_rows(&vertex, &bases[k, 0], 0)
                if solve_vertex(&vertex, &coef[k, 0]):
                    clear_rounding(&vertex, &coef[k, 0])
                else:
                    coefs[k] = np.nan
        finally:
            release(&work, NULL)
        return coefs

    def trace(self, task, basis, index most):
        """The next planes from a basis that is optimal for the task, or None if there are none."""
        cdef Workspace work
        cdef Request request
        cdef Rows rows
        cdef Search s
        cdef Trace found
        work.newest = NULL
        try:
            request = self.read_task(&work, task)
            self.read_start(&request, basis, None)
            self.open_rows(&request, &rows)
            rows.closeness = <float*> allocate(&work, self.n * sizeof(float))
            open_search(&request, &rows, &s)
            with nogil:
                trace(&s, &rows, most, &found)
            if found.n_planes == 0:
                return None
            return Run(
                copied(found.taus, found.n_planes, np.float64),
                copied(found.bases, (found.n_planes, rows.p), np.intp),
                copied(found.band.origin, found.band.n, np.intp),
                copied(found.duals, (found.n_planes + 1, found.band.n), np.float64),
                copied(rows.side, self.n, np.int8),
            )
        finally:
            release(&work, NULL)
