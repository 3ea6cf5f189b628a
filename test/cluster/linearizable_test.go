package cluster_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/credence/credence/test/internal/harness"
)

// Each device is a register. No value is written twice, so If-Match compares values.
type request struct {
	device int
	// value is 0 in a read, and expected is anyValue in all but a conditional write.
	value, expected int64
}

type outcome struct {
	status int
	value  int64
}

const anyValue = -1

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byDevice := map[int][]porcupine.Operation{}
		for _, operation := range history {
			device := operation.Input.(request).device
			byDevice[device] = append(byDevice[device], operation)
		}
		return slices.Collect(maps.Values(byDevice))
	},
	Init: func() any { return int64(0) },
	Step: func(state, input, output any) (bool, any) {
		held, in, out := state.(int64), input.(request), output.(outcome)
		switch applies := in.expected == anyValue || in.expected == held; {
		case in.value == 0:
			return out.value == held, held
		case applies:
			return out.status != http.StatusPreconditionFailed, in.value
		default:
			return out.status != http.StatusNoContent, held
		}
	},
}

type recorder struct {
	t       *testing.T
	start   time.Time
	serial  atomic.Int64
	mutex   sync.Mutex
	history []porcupine.Operation
}

func (h *recorder) do(r *replica, in request, etag string) (reply harness.Response, out outcome) {
	method, body := "GET", ""
	if in.value != 0 {
		method, body = "PUT", fmt.Sprintf(`{"ext":{"value":%d}}`, in.value)
	}
	called := time.Since(h.start)
	reply = r.call(method, fmt.Sprint("/v1/devices/DEFAULT_TENANT/", in.device), body, etag)
	returned := time.Since(h.start)
	switch out.status = reply.Status; {
	case out.status == notSent, isFailure(out.status) && in.value == 0:
		return reply, out
	case isFailure(out.status):
		returned = math.MaxInt64 // it may apply at any later time, or never
	case out.status == http.StatusOK:
		var device struct{ Ext struct{ Value int64 } }
		if err := json.Unmarshal([]byte(reply.Body), &device); err != nil {
			h.t.Error(err)
		}
		out.value = device.Ext.Value
	case out.status != http.StatusNoContent && out.status != http.StatusPreconditionFailed:
		h.t.Errorf("%s: %d %s", method, out.status, reply.Body)
	}
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.history = append(h.history, porcupine.Operation{Input: in, Output: out, Call: int64(called), Return: int64(returned)})
	return reply, out
}

func TestHistoryIsLinearizable(t *testing.T) {
	t.Parallel()
	const devices = 4
	store := harness.Redis(t, "--appendfsync", "always")
	links := []*link{newLink(t, store.Redis.Addr()), newLink(t, store.Redis.Addr())}
	a, b := startReplica(t, store, "store.url=redis://"+links[0].address), startReplica(t, store, "store.url=redis://"+links[1].address)
	for device := range devices {
		a.insist(t, "POST", fmt.Sprint("/v1/devices/DEFAULT_TENANT/", device))
	}

	h := &recorder{t: t, start: time.Now()}
	stop := runClients(t, []*replica{a, b}, func(_ int, r *replica) bool {
		in := request{device: rand.IntN(devices), expected: anyValue}
		reply, read := h.do(r, in, "")
		if isFailure(read.status) {
			return false
		}
		etag := ""
		if in.value = h.serial.Add(1); in.value%3 != 0 {
			in.expected, etag = read.value, reply.Header.Get("ETag")
		}
		_, written := h.do(r, in, etag)
		return !isFailure(written.status)
	})
	for i, pair := range [][2]*replica{{a, b}, {b, a}} {
		victim, other, link := pair[0], pair[1], links[i]
		awaitWrites(t, a, b)
		link.lossy.Store(true)
		awaitMore(t, "replies are lost", &link.lost, 15)
		link.lossy.Store(false)
		link.stall(func() {
			awaitMore(t, "the cut-off replica reports an outage", &victim.outages, 3)
			awaitWrites(t, other)
		})
		awaitWrites(t, a, b)
		victim.crash(t, func() { awaitWrites(t, other) })
	}
	awaitWrites(t, a, b)
	store.Redis.Restart()
	awaitWrites(t, a, b)
	stop()

	statuses := map[int]int{}
	for _, operation := range h.history {
		statuses[operation.Output.(outcome).status]++
	}
	t.Logf("%d operations, by status: %v", len(h.history), statuses)
	if result := porcupine.CheckOperationsTimeout(registers, h.history, harness.Patience); result != porcupine.Ok {
		t.Fatalf("Porcupine finds the history %s", result)
	}

	// The check can fail: one stale read, of the value from before all writes, is found.
	at := slices.IndexFunc(h.history, func(o porcupine.Operation) bool { return o.Output.(outcome).status == http.StatusNoContent })
	write := h.history[at]
	stale := porcupine.Operation{
		Input: request{device: write.Input.(request).device}, Output: outcome{status: http.StatusOK}, Call: write.Return + 1, Return: write.Return + 2,
	}
	// Operations that began later cannot excuse it, and would only widen the search.
	earlier := slices.DeleteFunc(slices.Clone(h.history), func(o porcupine.Operation) bool { return o.Call > stale.Return })
	if result := porcupine.CheckOperationsTimeout(registers, append(earlier, stale), harness.Patience); result != porcupine.Illegal {
		t.Errorf("with a stale read, Porcupine finds the history %s", result)
	}
}
