package ocpi

import (
	"maps"
	"net/http"
	"sync"
	"time"

	"github.com/credence/credence/auth/ocpi/internal/wire"
)

// One partner may have maxOpen POSTs and PUTs open, and may send writeBurst of them and then one in each writeInterval.
const (
	maxOpen       = 32
	writeBurst    = 120
	writeInterval = 10 * time.Second
)

var errTooOften = &Refusal{HTTP: http.StatusOK, Code: wire.ServerError, RetryAfter: writeInterval, Message: "these credentials were sent too often; try again later"}

// intake bounds each partner's POSTs and PUTs on this replica, and so the callbacks and the history that it can cause.
type intake struct {
	mutex sync.Mutex
	loads map[string]load // by partner
	swept time.Time
}

type load struct {
	open int
	// rested is when the partner has its whole burst again.
	rested time.Time
}

// enter admits a request, which must then leave.
func (in *intake) enter(id string, now time.Time) error {
	in.mutex.Lock()
	defer in.mutex.Unlock()
	if now.Sub(in.swept) >= writeInterval {
		maps.DeleteFunc(in.loads, func(_ string, l load) bool { return l.open == 0 && !l.rested.After(now) })
		in.swept = now
	}
	l := in.loads[id]
	debt := max(l.rested.Sub(now), 0) + writeInterval
	switch {
	case debt > writeBurst*writeInterval:
		return errTooOften
	case l.open >= maxOpen:
		return errBusy
	}
	in.loads[id] = load{open: l.open + 1, rested: now.Add(debt)}
	return nil
}

func (in *intake) leave(id string) {
	in.mutex.Lock()
	defer in.mutex.Unlock()
	l := in.loads[id]
	l.open--
	in.loads[id] = l
}
