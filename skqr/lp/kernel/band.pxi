# Solving a large problem through the few rows near its plane.
#
# Rows outside the band keep their sides, so together they are one constant gradient. That
# understates the loss everywhere and is exact while none of them is crossed, so the band's
# optimum is the whole problem's if it crosses none. A large band is banded in turn.


cdef inline bint is_small(Search* s, index n) noexcept nogil:
    return n <= 10 * s.p + 120


cdef int admit(
    Search* s, Rows* rows, Rows* band, uint8_t* in_band, const index* picks, index count
) except -1 nogil:
    """Move rows out of the band's constant gradient and into the band."""
    cdef index k, first = band.n
    take(s, rows, picks, count, band)
    for k in range(count):
        in_band[picks[k]] = True
        band.r[first + k] = -dual_of(s, rows, picks[k])
    project(column(band, 0) + first, band.capacity, s.p, count, band.r + first, band.fixed)
    return 0


cdef index find_strays(
    Search* s, Rows* rows, Rows* band, const uint8_t* in_band, index* strays
) except -1 nogil:
    cdef Allocation* mark = s.allocations
    cdef double* u = doubles(s, rows.n)
    cdef index k, i, count = 0
    movement(s, rows, band.theta, u)
    for k in range(list_crossed(rows.n, rows.r, u, rows.side, 1, 0, strays)):
        i = strays[count] = strays[k]
        count += not in_band[i] and rows.w[i] > 0
    release(s, mark)
    return count


cdef index first_met(
    Search* s, Rows* rows, const uint8_t* in_band, const double* direction, index most, index* out
) except -1 nogil:
    """List the rows outside the band that a move either way along the direction meets first."""
    cdef Allocation* mark = s.allocations
    cdef double* steps = doubles(s, 2 * rows.n)
    cdef double* shuffled = steps + rows.n
    cdef double limit, least = 1e-9 * sqrt(dot(direction, direction, s.p))
    cdef index i, k, count = 0, kept = 0
    movement(s, rows, direction, steps)
    for i in range(rows.n):
        if fabs(steps[i]) > least and not in_band[i] and weight(rows, i) > 0:
            out[count], steps[count] = i, fabs(rows.r[i] / steps[i])
            count += 1
    if count > most:
        copy(steps, count, shuffled)
        limit = kth_smallest(shuffled, count, most)
        for k in range(count):
            out[kept] = out[k]
            kept += steps[k] <= limit
        count = kept
    release(s, mark)
    return count


cdef int solve_band(Search* s, Rows* band) except -1 nogil:
    cdef Allocation* mark = s.allocations
    cdef int outcome = pivot(s, band) if is_small(s, band.n) else solve_banded(s, band, False, NULL)
    release(s, mark)
    return outcome


cdef int solve_banded(Search* s, Rows* rows, bint rescale, Proof* proof) except -1 nogil:
    """Leave the optimum in the rows' theta and sides, and in the basis."""
    cdef index size = rows.n
    cdef index k, attempt, count = 0
    cdef int outcome = UNPROVEN
    if is_small(s, rows.n):
        sweep(s, rows, False)
        set_noise(s, rows.mass)
    else:
        size = approach(s, rows, rescale)
    cdef index* picks = indices(s, rows.n + 1)
    cdef index* places = indices(s, s.p)  # of the basis rows in the band
    cdef uint8_t* in_band = <uint8_t*> memset(allocate(s, rows.n), 0, rows.n)
    cdef Rows* band = new_rows(s, min(rows.n, size * 5 // 4 + 2 * s.p))
    band.has_closeness = band.inherits_closeness = True
    copy(rows.gradient, s.p, band.fixed)
    if s.has_basis:
        admit(s, rows, band, in_band, s.basis, s.p)
        for k in range(s.p):
            places[k] = k

    for attempt in range(200):
        if size:
            count = rows_within(rows, width_holding(s, rows, size), in_band, picks)
            if not rows.raw and 4 * (band.n + count) > 3 * rows.n:
                s.has_basis &= attempt == 0
                return pivot(s, rows)
            admit(s, rows, band, in_band, picks, count)
        memcpy(s.basis, places, s.p * sizeof(index))
        outcome = solve_band(s, band)
        if outcome == STOPPED or outcome == UNPROVEN:
            s.has_basis = False
            break
        if outcome == OPTIMAL:
            for k in range(band.n):
                rows.side[band.origin[k]] = band.side[k]
            for k in range(s.p):
                places[k], s.basis[k] = s.basis[k], band.origin[s.basis[k]]
            if rows.raw:
                count = certify(s, in_band, proof, picks)
            else:
                count = find_strays(s, rows, band, in_band, picks)
            if count == 0:
                break
        size = 0
        if outcome == UNBOUNDED or 2 * count > band.n:
            # The band was much too narrow: widen it, most of all where the plane went.
            count = first_met(
                s, rows, in_band, s.ray if outcome == UNBOUNDED else band.theta, band.n + 1, picks
            )
            if count == 0:
                return outcome if outcome == UNBOUNDED else UNPROVEN
            size, s.has_basis = 2 * band.n + 1, False
            clear(band.theta, s.p)
        admit(s, rows, band, in_band, picks, count)
        outcome = UNPROVEN
    add(1, band.theta, s.p, rows.theta)
    return outcome


cdef int cold_start(Search* s, Rows* rows) except -1 nogil:
    """Set theta and the sketch from a pilot: the exact fit of a sample, which also finds ties."""
    cdef index size = <index> (0.6 * pow(<double> rows.n_data * s.p, 2.0 / 3))
    if 4 * size > rows.n_data or is_small(s, size):
        return least_squares_start(s, rows)
    cdef Allocation* mark = s.allocations
    cdef Rows* pilot = sample(s, rows, size)
    cdef bint breaks_ties = s.breaks_ties
    cdef Curvature curvature
    if is_small(s, pilot.n):
        least_squares_start(s, rows)
    else:
        s.breaks_ties = False
        cold_start(s, pilot)
        solve_banded(s, pilot, True, NULL)
        s.breaks_ties, s.has_basis = breaks_ties, False
        sweep(s, pilot, False)
        if measure_curvature(s, pilot, &curvature):
            draw_sketch(s, curvature.factor)
        copy(pilot.theta, s.p, rows.theta)
    release(s, mark)
    return 0
