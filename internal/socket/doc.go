// Package socket makes the reads and writes of a look-up cheaper on Linux.
package socket
