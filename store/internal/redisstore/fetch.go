package redisstore

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"syscall"

	"github.com/redis/go-redis/v9"

	"github.com/credence/credence/store/internal/backend"
)

var errReply = errors.New("malformed reply to MGET")

// A replyError is an error that Redis sent. It implements redis.Error.
type replyError string

func (e replyError) Error() string { return string(e) }
func (replyError) RedisError()     {}

// isReply reports whether Redis answered with err, as opposed to not answering.
func isReply(err error) bool {
	_, ok := errors.AsType[redis.Error](err)
	return ok
}

// A fetcher reads keys with one MGET for each partition, in one round trip. It reuses its buffers
// and takes the replies raw, where go-redis would allocate three times for each value.
type fetcher struct {
	wanted []wantedKey
	// partitions numbers the tags in order of appearance, and sizes counts the keys of each.
	partitions map[string]int
	sizes      []int
	arguments  []any
	replies    bytes.Buffer
}

type wantedKey struct {
	reads            *backend.Reads
	index, partition int
}

// MarshalBinary lets a pointer stand for the key among a command's arguments, which needs no allocation.
func (k *wantedKey) MarshalBinary() ([]byte, error) { return k.reads.Key(k.index), nil }

// String is how go-redis shows the key.
func (k *wantedKey) String() string { return string(k.reads.Key(k.index)) }

func (f *fetcher) add(reads *backend.Reads) {
	lastTag, partition := "", 0
	for i := range reads.Len() {
		if len(reads.Key(i)) == 0 {
			continue
		}
		if tag := reads.Tag(i); tag != lastTag {
			lastTag, partition = tag, f.number(tag)
		}
		f.sizes[partition]++
		f.wanted = append(f.wanted, wantedKey{reads: reads, index: i, partition: partition})
	}
}

func (f *fetcher) number(tag string) int {
	partition, known := f.partitions[tag]
	if !known {
		if f.partitions == nil {
			f.partitions = map[string]int{}
		}
		partition = len(f.sizes)
		f.partitions[tag], f.sizes = partition, append(f.sizes, 0)
	}
	return partition
}

// fetch fills in everything that was added, and leaves the fetcher empty.
func (f *fetcher) fetch(ctx context.Context, client *redis.Client) error {
	defer f.reset()
	if len(f.wanted) == 0 {
		return nil
	}
	err := f.send(ctx, client)
	if isHangUp(err) { // Redis may have closed the connection while it was idle
		f.replies.Reset()
		err = f.send(ctx, client)
	}
	if err != nil {
		return err
	}
	replies, wanted := f.replies.Bytes(), f.wanted
	for _, size := range f.sizes {
		if replies, err = deliver(replies, wanted[:size]); err != nil {
			return err
		}
		wanted = wanted[size:]
	}
	return nil
}

func isHangUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

func (f *fetcher) send(ctx context.Context, client *redis.Client) error {
	if len(f.sizes) == 1 {
		return client.Process(ctx, f.command(ctx, f.wanted))
	}
	slices.SortFunc(f.wanted, func(a, b wantedKey) int { return a.partition - b.partition })
	pipeline, wanted := client.Pipeline(), f.wanted
	for _, size := range f.sizes {
		if err := pipeline.Process(ctx, f.command(ctx, wanted[:size])); err != nil {
			return err
		}
		wanted = wanted[size:]
	}
	_, err := pipeline.Exec(ctx)
	return err
}

func (f *fetcher) command(ctx context.Context, wanted []wantedKey) redis.Cmder {
	start := len(f.arguments)
	f.arguments = append(f.arguments, "mget")
	for i := range wanted {
		f.arguments = append(f.arguments, &wanted[i])
	}
	return redis.NewRawWriteToCmd(ctx, &f.replies, f.arguments[start:]...)
}

func (f *fetcher) reset() {
	clear(f.wanted)
	clear(f.arguments)
	clear(f.partitions)
	f.wanted, f.arguments, f.sizes = f.wanted[:0], f.arguments[:0], f.sizes[:0]
	f.replies.Reset()
	if f.replies.Cap() > backend.MaxKeptBuffer {
		*f = fetcher{}
	}
}

// deliver parses one RESP2 reply to MGET into the wanted keys, and returns what follows it.
func deliver(reply []byte, wanted []wantedKey) (rest []byte, err error) {
	if message, failed := bytes.CutPrefix(reply, []byte("-")); failed {
		message, _, _ = bytes.Cut(message, []byte("\r\n"))
		return nil, replyError(message)
	}
	count, rest, ok := cutLength(reply, '*')
	if !ok || count != len(wanted) {
		return nil, errReply
	}
	for _, key := range wanted {
		if after, absent := bytes.CutPrefix(rest, []byte("$-1\r\n")); absent {
			rest = after
			continue
		}
		var size int
		if size, rest, ok = cutLength(rest, '$'); !ok || len(rest) < size+2 {
			return nil, errReply
		}
		key.reads.SetValue(key.index, rest[:size])
		rest = rest[size+2:]
	}
	return rest, nil
}

// cutLength parses a line that holds kind and a number of one to nine digits.
func cutLength(reply []byte, kind byte) (length int, rest []byte, ok bool) {
	if len(reply) == 0 || reply[0] != kind {
		return 0, nil, false
	}
	end := 1
	for ; end < min(len(reply), 10) && '0' <= reply[end] && reply[end] <= '9'; end++ {
		length = length*10 + int(reply[end]-'0')
	}
	rest, ok = bytes.CutPrefix(reply[end:], []byte("\r\n"))
	return length, rest, ok && end > 1
}
