from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from .certificate cimport certify, raw_point
from .line cimport list_crossed_by
from .matrix cimport Panel, accumulate, open_panel
from .nearness cimport Reach, rows_within, typical_closeness, width_holding
from .newton cimport Approach, approach
from .passes cimport movement, sweep
from .pivot cimport OPTIMAL, STOPPED, TOO_NARROW, UNBOUNDED, UNPROVEN, gradient_noise, pivot
from .rows cimport dual_of, is_raw, new_subset, size_of, take, take_extras, weight
from .selection cimport kth_smallest
from .tableau cimport forget_data, number_in_source, number_in_subset
from .vectors cimport add, clear, copy, norm
from .workspace cimport CHUNK, Allocation, allocate, doubles, indices, release

# The plane is least certain at heavy rows, such as a rare level's, so those are taken widely.
cdef double HEAVY = 0.7  # of the typical closeness
# A level of this few rows may be far off in any start, so all its rows are taken.
cdef double FEW_ROWS = 100, RAREST = 0.4  # the latter of the typical closeness
cdef double LEAST_MOVE = 1e-9  # of a direction's length: a row that moves less lies along it
cdef index MOST_ROUNDS = 200  # of taking in rows; each failure doubles a band
cdef index RAYS_FOLLOWED = 2  # a ray often lacks just one heavy row, and not a wider band
# A band that is too narrow is tried again after more Newton steps. Retries at each depth
# multiply, so a band within a band has fewer, and after some failures none is banded again.
cdef index RETRIES = 3, INNER_RETRIES = 1, MOST_FAILURES = 12
cdef double ROOM = 1.25  # a band's capacity over its planned size, for the rows that it crosses
cdef double MOST_COPIED = 0.5  # of a band's rows: a larger inner band would not repay its copy
# A plane that crosses more rows than this share of the band has run away, and is forgotten.
cdef double MOST_STRAYS = 0.5
# After a ray, a band takes the rows that the ray meets first: this share more, and a few.
cdef double RAY_GROWTH = 0.25, RAY_ROWS = 4
# With so few it takes them all: in a tail, each level of a factor may have a ray of its own.
cdef index FEW_ROWS_PER_TERM = 64


cdef void note_admitted(Band* band, index start) noexcept nogil:
    """Take the band's rows from `start` on out of its constant gradient."""
    cdef Rows* rows = band.rows
    cdef Panel panel
    cdef index k, first
    for k in range(start, rows.n):
        band.holds[rows.origin[k]] = True
        rows.r[k] = -dual_of(band.source, rows.origin[k])
    for first from start <= first < rows.n by CHUNK:
        panel = open_panel(&rows.x, first, rows.n, rows.work.scratch)
        accumulate(&panel, rows.r + first, rows.objective.fixed)


cdef int admit(Band* band, index count) except -1 nogil:
    """The first so many picks."""
    take(band.source, band.picks, count, band.rows)
    note_admitted(band, band.rows.n - count)
    return 0


cdef int open_band(Rows* source, const Tableau* t, index size, Band* out) except -1 nogil:
    """With the penalties, the constraints and the basis, and room for about `size` rows more."""
    cdef index k, count = 0, n = source.n, spare = 2 * t.p + size_of(source.extras)
    out.source, out.picks = source, indices(source.work, n + 1)
    out.holds = <uint8_t*> memset(allocate(source.work, n), 0, n)
    out.rows = new_subset(source, min(n, <index> (ROOM * size) + spare))
    copy(source.gradient, t.p, out.rows.objective.fixed)
    take_extras(source, out.rows)
    note_admitted(out, 0)
    for k in range(t.p):
        out.picks[count] = t.rows[k]
        count += t.rows[k] >= 0 and not out.holds[t.rows[k]]
    return admit(out, count)


cdef index pick_nearest(Band* band, index size) except -1 nogil:
    cdef double width = width_holding(band.source, size)
    cdef double typical = typical_closeness(band.source) if width < INFINITY else 0
    cdef double rare = min(RAREST, sqrt(FEW_ROWS * band.source.p / band.source.n))
    cdef Reach reach = Reach(width, HEAVY * typical, rare * typical)
    return rows_within(band.source, reach, band.holds, band.picks)


cdef int admit_nearest(Band* band, index size) except -1 nogil:
    return admit(band, pick_nearest(band, size))


cdef index pick_strays(Band* band) except -1 nogil:
    """The rows outside the band that its plane has crossed."""
    cdef Rows* rows = band.source
    cdef Allocation* mark = rows.work.newest
    cdef double* u = doubles(rows.work, rows.n)
    cdef index k, i, count = 0
    movement(rows, band.rows.theta, u)
    for k in range(list_crossed_by(rows, u, band.picks)):
        i = band.picks[k]
        band.picks[count] = i  # kept only if the count moves on
        count += not band.holds[i] and rows.w[i] > 0
    release(rows.work, mark)
    return count


cdef index pick_first_met(Band* band, const double* direction, index most) except -1 nogil:
    """The rows outside the band that a move either way along the direction meets first."""
    cdef Rows* rows = band.source
    cdef Allocation* mark = rows.work.newest
    cdef double* steps = doubles(rows.work, 2 * rows.n)
    cdef double* shuffled = steps + rows.n
    cdef double limit, least = LEAST_MOVE * norm(direction, rows.p)
    cdef index i, k, count = 0, kept = 0
    movement(rows, direction, steps)
    for i in range(rows.n):
        if fabs(steps[i]) > least and not band.holds[i] and weight(rows, i) > 0:
            band.picks[count], steps[count] = i, fabs(rows.r[i] / steps[i])
            count += 1
    if count > most:
        copy(steps, count, shuffled)
        limit = kth_smallest(shuffled, count, most)
        for k in range(count):
            band.picks[kept] = band.picks[k]
            kept += steps[k] <= limit
        count = kept
    release(rows.work, mark)
    return count


cdef Outcome solve_band(Search* s, Rows* band, bint directly) except RAISED nogil:
    cdef Allocation* mark = band.work.newest
    cdef Outcome outcome
    number_in_subset(&s.simplex.tableau, band)
    if directly or is_small(band.p, size_of(band.data)) or s.n_failed_bands > MOST_FAILURES:
        outcome = pivot(band, &s.simplex)
    else:
        outcome = solve_banded(s, band, True, False)
    number_in_source(&s.simplex.tableau, band)
    release(band.work, mark)
    return outcome


cdef index check_band(Search* s, Band* band) except -1 nogil:
    """Give the source the sides of the band's optimum, and pick the rows that it has crossed."""
    cdef Rows* source = band.source
    cdef index k
    for k in range(band.rows.n):
        source.side[band.rows.origin[k]] = band.rows.side[k]
    if not is_raw(source):
        return pick_strays(band)
    raw_point(source, band.rows.theta, s.proof.coef)
    return certify(source, &s.simplex.tableau, band.holds, s.proof, band.picks)


cdef Outcome solve_near(Search* s, Rows* rows, index size, bint patient) except RAISED nogil:
    """Solve through a band that starts with `size` rows, and takes in those that it crosses.

    A `patient` search relies on no estimate: it pivots, and widens the band until it is done.
    """
    cdef Tableau* t = &s.simplex.tableau
    cdef bint is_pilot = s.simplex.ties == NULL
    cdef index attempt, count = 0, most
    cdef Outcome outcome = UNPROVEN
    cdef Band band
    if is_raw(rows):
        s.simplex.noise = gradient_noise(rows, rows.mass)
    open_band(rows, t, size, &band)
    for attempt in range(MOST_ROUNDS):
        if size:
            count = pick_nearest(&band, size)
            if not is_raw(rows) and band.rows.n + count > MOST_COPIED * rows.n:
                return pivot(rows, &s.simplex)
            admit(&band, count)
        outcome = solve_band(s, band.rows, patient)
        if outcome == STOPPED or outcome == UNPROVEN:
            forget_data(t, rows)
            break
        if outcome == OPTIMAL:
            count = check_band(s, &band)
            if count == 0 or (is_pilot and count < t.p):
                break
        size, s.is_near = 0, outcome == OPTIMAL and count < t.p
        if outcome != OPTIMAL or count > MOST_STRAYS * band.rows.n:
            forget_data(t, rows)
            s.n_failed_bands += 1
            if outcome == UNBOUNDED and rows.n <= FEW_ROWS_PER_TERM * t.p:
                size = rows.n
            elif outcome != UNBOUNDED or attempt >= RAYS_FOLLOWED:
                if not patient:
                    return TOO_NARROW
                size = 2 * band.rows.n + 1
            most = band.rows.n + 1 if size else <index> (RAY_GROWTH * band.rows.n + RAY_ROWS)
            count = pick_first_met(
                &band, s.simplex.ray if outcome == UNBOUNDED else band.rows.theta, most
            )
            if count == 0:
                return outcome if outcome == UNBOUNDED else UNPROVEN
            clear(band.rows.theta, t.p)
        admit(&band, count)
        outcome = UNPROVEN
    add(1, band.rows.theta, t.p, rows.theta)
    return outcome


cdef Outcome solve_banded(
    Search* s, Rows* rows, bint is_band, bint is_unmeasured
) except RAISED nogil:
    """Leave the optimum in the rows' theta and sides, and in the basis."""
    cdef Allocation* mark = rows.work.newest
    cdef Tableau* t = &s.simplex.tableau
    cdef index attempt, size, last = INNER_RETRIES if is_band else RETRIES
    cdef Outcome outcome = UNPROVEN
    cdef Approach how
    if is_small(rows.p, size_of(rows.data)):
        sweep(rows, t.rows, s.sketch if is_unmeasured else NULL)
        return solve_near(s, rows, rows.n, True)
    for attempt in range(last + 1):
        how = Approach(
            sketch=s.sketch, measures_closeness=not is_band, is_near=s.is_near,
            starts_unmeasured=is_unmeasured and attempt == 0, is_wary=attempt > 0,
        )
        size = approach(rows, t, how)
        if size == 0:
            return TOO_NARROW
        # Bands within bands are worth it only where the Newton steps have got close.
        outcome = solve_near(s, rows, size, attempt == last or size >= rows.n // 2)
        release(rows.work, mark)
        if outcome != TOO_NARROW:
            break
    return outcome
