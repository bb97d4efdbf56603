# make                                             builds ./bms for the host
# make -B CPPFLAGS=-DBMS_OVER_VOLTAGE_MV=4200      with another constant of config.h
# make OUT=/tmp/bms                                in another place
OUT = bms
CFLAGS = -O2 -Wall -Wextra -pedantic

$(OUT): bms.c host.c bms.h config.h frames.h ../../include/cellrig.h Makefile
	$(CC) -std=c99 -I../../include $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -o "$@" bms.c host.c

.PHONY: clean
clean:
	rm -f "$(OUT)"
